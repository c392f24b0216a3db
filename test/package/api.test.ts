import { join } from 'node:path';
import ts from 'typescript-5.2';
import { expect, test } from 'vitest';
import { root } from '../support/child.js';

const ENTRIES = {
  waitwise: 'index',
  'waitwise/debug': 'debug',
  'waitwise/redis': 'redis',
  'waitwise/http': 'http',
  'waitwise/otel': 'otel',
  'waitwise/unplugin': 'unplugin',
  'waitwise/p-limit': 'p-limit',
};

/** Each entry's names, and then every declaration that those can reach, without comments. */
function apiReport() {
  const folder = join(root, 'dist/types');
  const pathOf = (entry) => join(folder, `${entry}.d.ts`);
  const program = ts.createProgram(Object.values(ENTRIES).map(pathOf), {
    module: ts.ModuleKind.NodeNext,
    types: [],
  });
  const checker = program.getTypeChecker();
  const reached = new Set();

  function reach(symbol) {
    const target = symbol?.flags & ts.SymbolFlags.Alias ? checker.getAliasedSymbol(symbol) : symbol;
    for (const declaration of target?.declarations ?? []) {
      const statement = ts.isVariableDeclaration(declaration)
        ? declaration.parent.parent
        : declaration;
      if (
        statement.parent !== statement.getSourceFile() ||
        !statement.parent.fileName.startsWith(folder) ||
        reached.has(statement)
      )
        continue;
      reached.add(statement);
      visit(statement);
    }
  }
  const visit = (node) =>
    void (ts.isIdentifier(node)
      ? reach(checker.getSymbolAtLocation(node))
      : ts.forEachChild(node, visit));

  const lists = Object.entries(ENTRIES).map(([name, entry]) => {
    const exported = checker.getExportsOfModule(
      checker.getSymbolAtLocation(program.getSourceFile(pathOf(entry))),
    );
    exported.forEach(reach);
    return [`${name} exports:`, ...exported.map((symbol) => symbol.name).toSorted()].join('\n  ');
  });
  const printer = ts.createPrinter({ removeComments: true });
  const declarations = [...reached].map((node) =>
    printer
      .printNode(ts.EmitHint.Unspecified, node, node.getSourceFile())
      .replace(/^(export )?(declare )?/, ''),
  );
  return `${[...lists, ...declarations.toSorted()].join('\n\n')}\n`;
}

test('the public API is the one on record', async () => {
  await expect(apiReport()).toMatchFileSnapshot('api-report.txt');
});

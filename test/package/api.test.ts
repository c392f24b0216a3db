import { join, relative } from 'node:path';
import ts from 'typescript-5.2';
import { expect, test } from 'vitest';
import { root } from '../support/child.js';

const ENTRIES = {
  waitwise: 'index',
  'waitwise/primitives': 'primitives',
  'waitwise/queues': 'queues',
  'waitwise/tasks': 'tasks',
  'waitwise/dual': 'dual',
  'waitwise/debug': 'debug',
  'waitwise/redis': 'redis',
  'waitwise/http': 'http',
  'waitwise/otel': 'otel',
  'waitwise/unplugin': 'unplugin',
  'waitwise/p-limit': 'p-limit',
};

const folder = join(root, 'dist/types');
const pathOf = (entry) => join(folder, `${entry}.d.ts`);
const program = ts.createProgram(Object.values(ENTRIES).map(pathOf), {
  module: ts.ModuleKind.NodeNext,
  types: [],
});
const checker = program.getTypeChecker();

const exportsOf = (entry) =>
  checker.getExportsOfModule(checker.getSymbolAtLocation(program.getSourceFile(pathOf(entry))));
const resolved = (symbol) =>
  symbol?.flags & ts.SymbolFlags.Alias ? checker.getAliasedSymbol(symbol) : symbol;

/** Each entry's names, and then every declaration that those can reach, without comments. */
function apiReport() {
  const reached = new Set();

  function reach(symbol) {
    for (const declaration of resolved(symbol)?.declarations ?? []) {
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
    const exported = exportsOf(entry);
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

test('every export, and every member of one, has TSDoc', () => {
  const membersOf = (symbol) => {
    const types = [
      symbol.flags & ts.SymbolFlags.Type && checker.getDeclaredTypeOfSymbol(symbol),
      symbol.flags & ts.SymbolFlags.Value && checker.getTypeOfSymbol(symbol),
    ];
    return types.flatMap((type) => (type ? type.getProperties() : []));
  };
  const isPublic = ({ name, declarations: [declaration] = [] }) =>
    declaration?.getSourceFile().fileName.startsWith(folder) &&
    !/^(#|__|prototype$)/.test(name) &&
    !(ts.getCombinedModifierFlags(declaration) & ts.ModifierFlags.NonPublicAccessibilityModifier);
  const bare = Object.values(ENTRIES)
    .flatMap(exportsOf)
    .map(resolved)
    .flatMap((symbol) => [symbol, ...membersOf(symbol)])
    .filter((symbol) => isPublic(symbol) && symbol.getDocumentationComment(checker).length === 0)
    // An error's name is that of its class, a union's tag explains itself, and the plugins repeat the named exports.
    .filter(
      ({ declarations: [{ parent }] }) =>
        !parent.name?.text.endsWith('Error') && !ts.isTypeLiteralNode(parent),
    )
    .map(({ name, declarations: [declaration] }) => {
      const file = relative(folder, declaration.getSourceFile().fileName);
      return `${file} ${declaration.parent.name?.text ?? ''}.${name}`;
    });
  expect([...new Set(bare)]).toEqual([]);
});

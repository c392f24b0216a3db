// Bundles each entry for Node, since Node takes about a millisecond for each file that it imports.
import { chmodSync, mkdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { basename, dirname } from 'node:path';
import { fileURLToPath } from 'node:url';
import { build } from 'esbuild';
import { buildTypes } from './build-types.js';
import { defineRunnerScripts } from './runner-scripts.js';

process.chdir(fileURLToPath(new URL('..', import.meta.url)));
rmSync('dist', { recursive: true, force: true });

/** By a pair of these, src/core/stack.ts knows where our code lies in a user's bundle. */
const MARK = `((globalThis[Symbol.for('waitwise.state')] ??= {}).marks ??= []).push(() => new Error());`;

const targets = JSON.stringify(JSON.parse(readFileSync('package.json', 'utf8')).exports);

/** The source of each entry that package.json exports from a folder of `dist`. */
const entriesIn = (folder, sources = 'src') => [
  ...new Set(
    [...targets.matchAll(`/dist/${folder}/([^"]+)\\.c?js"`)].map(
      ([, name]) => `${sources}/${name}.ts`,
    ),
  ),
];
const nodeEntries = entriesIn('node', 'src/entries');
const names = nodeEntries.map((entry) => basename(entry, '.ts'));

const common = {
  bundle: true,
  format: 'esm',
  target: 'es2022',
  splitting: true,
  write: false,
  logLevel: 'warning',
};
const scripts = defineRunnerScripts();
const noScripts = Object.fromEntries(Object.keys(scripts).map((name) => [name, '""']));
const forNode = {
  ...common,
  define: scripts,
  external: ['structured-headers'],
  banner: { js: MARK },
  footer: { js: MARK },
};

function save(path, text) {
  mkdirSync(dirname(path), { recursive: true });
  writeFileSync(path, text);
}

/** esbuild renames a class that refers to itself to `_Name`, which would show in logs and the console. */
function restoreClassNames(text) {
  const renamed = [...text.matchAll(/\b(\w+) = class _\1\b/g)].map(([, name]) => name);
  return renamed.reduce(
    (result, name) => result.replace(new RegExp(`\\b_${name}\\b`, 'g'), name),
    text,
  );
}

async function emit(options) {
  const { outputFiles } = await build(options);
  for (const { path, text } of outputFiles) save(path, restoreClassNames(text));
}

/** The daemon as text: see src/debug/from-env.ts. */
async function daemonScript() {
  const { outputFiles } = await build({
    ...forNode,
    entryPoints: ['src/debug/on-demand.ts'],
    format: 'iife',
    globalName: 'daemon',
    splitting: false,
    minify: true,
    lineLimit: 200,
    banner: { js: `(() => {'use strict';${MARK}` },
    footer: { js: `${MARK}return daemon})()` },
  });
  return JSON.stringify(outputFiles[0].text);
}

/** Each shared file, with the entries that load it. A module goes into the last one that all its entries load. */
const LAYERS = [names, ['index', 'queues', 'tasks', 'dual'], ['index', 'dual'], ['debug', 'otel']];

/** Builds each entry into one file, and what they share into a few more. */
async function buildModules() {
  const define = { ...scripts, DAEMON_SCRIPT: await daemonScript() };
  const sourceWith = (imports) => ({
    name: 'layers',
    setup({ onLoad }) {
      onLoad({ filter: /on-demand\.ts$/ }, () => ({ contents: '' }));
      onLoad({ filter: /entries[\\/][\w-]+\.ts$/ }, ({ path }) => {
        const contents = (imports[basename(path, '.ts')] ?? '') + readFileSync(path, 'utf8');
        return { contents, loader: 'ts' };
      });
    },
  });
  const options = { ...forNode, define, entryPoints: nodeEntries, outdir: 'dist/node' };
  // esbuild makes a file for each set of entries that share a module. So each entry of a layer imports all of it.
  const { metafile } = await build({
    ...options,
    splitting: false,
    metafile: true,
    plugins: [sourceWith({})],
  });
  const users = new Map();
  for (const { entryPoint, inputs } of Object.values(metafile.outputs))
    for (const file of Object.keys(inputs))
      users.set(file, [...(users.get(file) ?? []), basename(entryPoint, '.ts')]);
  const imports = {};
  for (const [file, entries] of users) {
    const layer =
      entries.length > 1
        ? LAYERS.findLast((some) => entries.every((name) => some.includes(name)))
        : [];
    for (const name of layer)
      imports[name] = `${imports[name] ?? ''}export {} from '../../${file}';`;
  }
  await emit({ ...options, plugins: [sourceWith(imports)] });
}

/** For tools that cannot require an ES module, such as Jest. Node itself never loads it. */
async function buildCommonJs() {
  const contents = names
    .map((name) => `export * as "${name}" from './src/entries/${name}.ts';`)
    .join('');
  const stdin = { contents, resolveDir: '.' };
  const banner = { js: `'use strict';${MARK}` };
  await emit({
    ...forNode,
    stdin,
    banner,
    format: 'cjs',
    splitting: false,
    outfile: 'dist/cjs/shared.cjs',
  });
  for (const name of names) {
    // A copy, so that `jest.spyOn` can replace a member.
    const members = `{ ...require('./shared.cjs')['${name}'] }`;
    save(
      `dist/cjs/${name}.cjs`,
      `module.exports = Object.defineProperty(${members}, '__esModule', { value: true });\n`,
    );
  }
  // As in p-limit 2 and 3, `require` gives the function.
  save(
    'dist/cjs/p-limit-function.cjs',
    `const { default: pLimit, limitFunction } = require('#p-limit');\nmodule.exports = Object.assign(pLimit, { default: pLimit, limitFunction });\n`,
  );
}

/** Builds one file for each module that the entries reach, which lets a bundler drop the most. */
async function buildForBrowsers() {
  const options = { ...common, packages: 'external', outdir: 'dist/browser', define: noScripts };
  const { metafile } = await build({
    ...options,
    entryPoints: entriesIn('browser'),
    metafile: true,
  });
  await emit({
    ...options,
    entryPoints: Object.keys(metafile.inputs),
    bundle: false,
    splitting: false,
  });
}

async function buildCommand() {
  const banner = { js: '#!/usr/bin/env node' };
  await emit({
    ...common,
    platform: 'node',
    packages: 'external',
    define: noScripts,
    splitting: false,
    banner,
    entryPoints: ['src/cli.ts'],
    outdir: 'dist',
  });
  chmodSync('dist/cli.js', 0o755);
}

/** Each of these is one file, so that the entries above do not load its code. */
async function buildHangFinders() {
  const options = {
    ...forNode,
    define: noScripts,
    platform: 'node',
    splitting: false,
  };
  await emit({
    ...options,
    external: ['vitest'],
    entryPoints: ['src/vitest.ts'],
    outdir: 'dist/hangs',
  });
  save(
    'dist/hangs/vitest.cjs',
    `throw new Error("waitwise/vitest cannot be required, just as Vitest cannot. List it in Vitest's setupFiles.");\n`,
  );
  // These run in users' processes, whose Node may be too old for `getBuiltinModule`.
  const loaders = ['process.getBuiltinModule', 'globalThis.process.getBuiltinModule'];
  await emit({
    ...options,
    format: 'cjs',
    banner: { js: `'use strict';const loadBuiltin = require;${MARK}` },
    define: { ...noScripts, ...Object.fromEntries(loaders.map((name) => [name, 'loadBuiltin'])) },
    entryPoints: ['src/cli/agent/agent.ts', 'src/cli/run/preload.ts'],
    outdir: 'dist/hangs',
    entryNames: '[name]',
    outExtension: { '.js': '.cjs' },
  });
}

/** The build step of `dual.inline` shares no state with the rest. As CommonJS, any kind of config can load it. */
async function buildTransform() {
  await emit({
    ...common,
    platform: 'node',
    format: 'cjs',
    packages: 'external',
    splitting: false,
    entryPoints: [
      ...entriesIn('transform'),
      'src/transform/async-hook.ts',
      'src/transform/bundlers/webpack-loader.ts',
    ],
    outdir: 'dist/transform',
    entryNames: '[name]',
    outExtension: { '.js': '.cjs' },
  });
}

await Promise.all([
  buildModules(),
  buildCommonJs(),
  buildForBrowsers(),
  buildCommand(),
  buildHangFinders(),
  buildTransform(),
]);
buildTypes(names);

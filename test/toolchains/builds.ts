// Builds a project's app.js or app.ts as a library, with each bundler and our plugin.
export const BUILDS = {
  vite: `await (await import('vite')).build({ plugins: [waitwise.vite()], logLevel: 'error', configFile: false,
    build: { outDir, minify, sourcemap: true, lib: { entry: 'app.ts', formats: ['es'], fileName: 'out' }, rollupOptions: { external } } })`,
  rollup: `const bundle = await (await import('rollup')).rollup({ input: 'app.js', external, plugins: [waitwise.rollup()] });
    const minifier = { name: 'minify', renderChunk: async (code) => (await import('esbuild')).transform(code, { minify, sourcemap: true }) };
    await bundle.write({ file: outDir + '/out.js', sourcemap: true, plugins: [minifier] })`,
  esbuild: `await (await import('esbuild')).build({ entryPoints: ['app.ts'], bundle: true, format: 'esm', external, minify, sourcemap: true,
    outfile: outDir + '/out.js', plugins: [waitwise.esbuild()] })`,
  webpack: `(await import('webpack')).default({ mode: 'production', optimization: { minimize: minify }, devtool: 'source-map', entry: './app.js',
    externals: external, experiments: { outputModule: true }, output: { path: process.cwd() + '/' + outDir, filename: 'out.js', library: { type: 'module' } },
    plugins: [createRequire(import.meta.url)('waitwise/unplugin').webpack()] }, (error, stats) => { if (error || stats.hasErrors()) throw error ?? stats.toString() })`,
};

export function build(project, name, outDir, minify, external) {
  project.write({
    'build.js': `import { createRequire } from 'node:module'; import waitwise from 'waitwise/unplugin';
      const { outDir, minify, external } = ${JSON.stringify({ outDir, minify, external })}; ${BUILDS[name]}`,
  });
  return project.output(['build.js']);
}

import { esbuild, rollup, vite, webpack } from './transform/bundlers/plugins.js';

export { esbuild, rollup, vite, webpack };
/** The build step of `dual.inline`, as a plugin for each bundler. */
export default { esbuild, rollup, vite, webpack };

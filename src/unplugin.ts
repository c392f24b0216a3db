import { esbuild, rollup, vite, webpack } from './transform/plugins.js';

export { esbuild, rollup, vite, webpack };
export default { esbuild, rollup, vite, webpack };

// node --import waitwise/register examples/config/main.js [file]
import { fileURLToPath } from 'node:url';
import { loadConfig, loadConfigSync } from './load-config.js';

const path = process.argv[2] ?? fileURLToPath(new URL('app.json', import.meta.url));
console.log(loadConfigSync(path));
console.log(await loadConfig(path));

import { registerTransform } from './transform/node-hooks.js';

registerTransform();

import base from '../vitest.config.js';
import { SLOW } from './slow.config.js';

export default { ...base, test: { ...base.test, exclude: [...base.test.exclude, ...SLOW] } };

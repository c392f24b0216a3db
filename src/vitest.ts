/** With `setupFiles: ['waitwise/vitest']`, the error of a test that times out says where the test waits. */
import { afterAll, beforeEach } from 'vitest';
import { explainTimeouts } from './debug/hangs/test-timeouts.js';

explainTimeouts({ afterAll, beforeEach });

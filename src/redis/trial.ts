import { Request } from '../primitives/gate.js';

/** A `tryAcquire`: it waits for Redis to answer, but not for room. */
export class Trial extends Request {}

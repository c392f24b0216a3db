import { enableDebug } from './daemon.js';
import { debugOptionsFrom } from './settings.js';

let hasLooked = false;

/** Each entry calls this, so that `WAITWISE_DEBUG` works whichever is imported, and only once. */
export function enableDebugFromEnv(): void {
  if (hasLooked) return;
  hasLooked = true;
  const options = debugOptionsFrom(process.env);
  if (options !== undefined) enableDebug(options);
}

import { Semaphore } from '../../primitives/semaphores/semaphore.js';
import { keepWith } from '../requests/bodies.js';
import { Call, type Client } from './call.js';
import { toFetchSettings, type LimitFetchOptions } from './options.js';
import { PreparedRequest } from '../requests/prepared-request.js';
import { newServers } from './servers.js';

/**
 * Returns a `fetch` that keeps to each server's rate limit, which it learns from the responses. It repeats
 * a refused request, and an idempotent one that has failed. When it gives up, you get the last response.
 */
export function limitFetch(options: LimitFetchOptions = {}): typeof fetch {
  const settings = toFetchSettings(options);
  const { concurrency, name, sharedRate } = settings;
  const client: Client = {
    settings,
    limits: { semaphore: new Semaphore(concurrency, { name }), rate: sharedRate },
    origins: newServers(settings),
    keyed: newServers(settings),
    turns: 0,
  };
  const earlierGlobal = globalThis.fetch;
  return async function limited(input, init) {
    // The global `fetch` is read at each call, so that later mocks work. If it has been set to this very function,
    // the earlier global is used.
    const platform = globalThis.fetch === limited ? earlierGlobal : globalThis.fetch;
    const request = new PreparedRequest(input, init, settings.fetch ?? platform);
    // A malformed request goes straight to the platform, which rejects it with its own error. A user's own `fetch`
    // may accept it, so it is limited then.
    if (settings.fetch === undefined && request.isMalformed(false)) return request.send();
    try {
      const response = await new Call(client, request).run();
      if (request.links.length > 0) keepWith(response.body, request.links);
      return response;
    } catch (error) {
      if (request.signal?.aborted) request.abandon();
      throw error;
    }
  };
}

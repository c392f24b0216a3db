/** Stands in for a server's refusal, for a request that was not sent. SDKs look for the message in both places. */
export function tooManyRequests(message: string, waitMs: number, url = ''): Response {
  const body = { message, error: { type: 'rate_limit_error', message } };
  const headers = {
    'content-type': 'application/json',
    'retry-after': String(Math.max(1, Math.ceil(waitMs / 1000))),
    // Without this header, an SDK would sit out the very wait that `maxWait` has turned down.
    'x-should-retry': 'false',
  };
  const init = { status: 429, statusText: 'Too Many Requests', headers };
  return Object.defineProperty(new Response(JSON.stringify(body), init), 'url', { value: url });
}

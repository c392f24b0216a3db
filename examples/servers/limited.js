// Allows 150 requests a second, and says so in the standard headers.
import { serve } from './start.js';

const LIMIT = 150;
let [windowEnd, used] = [0, 0];

serve((request, response) => {
  const now = performance.now();
  if (now >= windowEnd) [windowEnd, used] = [now + 1000, 0];
  response.statusCode = ++used > LIMIT ? 429 : 200;
  response.setHeader('RateLimit-Policy', `"all";q=${LIMIT};w=1`);
  response.setHeader('RateLimit', `"all";r=${Math.max(0, LIMIT - used)};t=1`);
  setTimeout(() => response.end(`the page at ${request.url}`), 5);
});

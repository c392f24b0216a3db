// Answers 429 to any request beyond 150 in a second.
import { serve } from './start.js';

let arrivals = [];

serve((request, response) => {
  const now = performance.now();
  arrivals = [...arrivals.filter((at) => now - at < 1000), now];
  response.statusCode = arrivals.length > 150 ? 429 : 200;
  setTimeout(() => response.end(`the page at ${request.url}`), 5);
});

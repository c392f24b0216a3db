// Misbehaves in a fixed pattern, and counts how many requests it has in flight.
import { serve } from './start.js';

const visits = new Map();
let inFlight = 0;
let mostInFlight = 0;

function answer(id, visit, request, response) {
  if (id % 25 === 0) return response.writeHead(500).end();
  if (id % 25 === 1) return response.writeHead(404).end();
  if (visit > 1) return response.end(`item ${id}`);
  if (id % 50 === 2) return response.writeHead(429, { 'Retry-After': '1' }).end();
  if (id % 10 === 3) return response.writeHead(500).end();
  if (id % 10 === 4) return request.socket.resetAndDestroy();
  if (id % 20 !== 5) return response.end(`item ${id}`);
  // The rest never get a reply.
}

serve((request, response) => {
  if (request.url === '/most-in-flight') return response.end(String(mostInFlight));
  const id = Number(request.url.slice(1));
  visits.set(id, (visits.get(id) ?? 0) + 1);
  // A client that gives up closes one socket and writes to another, and the two events may reach
  // us in either order. So a request is counted once those that arrived with it have been seen.
  setTimeout(() => {
    if (response.closed) return;
    mostInFlight = Math.max(mostInFlight, ++inFlight);
    response.on('close', () => inFlight--);
    setTimeout(answer, 10, id, visits.get(id), request, response);
  }, 5);
});

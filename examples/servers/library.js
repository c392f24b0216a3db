// A small API: a session token, and a list of books in pages of three.
import { serve } from './start.js';

const books = ['Emma', 'Dracula', 'Middlemarch', 'Ulysses', 'Beloved', 'Kindred', 'Solaris'];
let logins = 0;

serve((request, response) => {
  const { pathname, searchParams } = new URL(request.url, 'http://localhost');
  const from = Number(searchParams.get('from'));
  if (pathname === '/login') return response.end(JSON.stringify({ token: `token-${++logins}` }));
  if (!request.headers.authorization) return response.writeHead(401).end();
  const spell = (title) => (request.headers['x-style'] === 'loud' ? title.toUpperCase() : title);
  const next = from + 3 < books.length ? from + 3 : null;
  response.end(JSON.stringify({ titles: books.slice(from, from + 3).map(spell), next }));
});

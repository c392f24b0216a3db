import { startServer } from '../servers/start.js';
import { Library } from './library-client.js';

const server = await startServer('library');

const library = new Library(server.url, { sync: true });
console.log(library.token);
console.log([...library.books()].join(', '));

// Set in the other mode, and seen in this one.
await library.setStyle('loud', { sync: false });
console.log(library.page(0).titles.join(', '));
console.log(library.token);

server.stop();

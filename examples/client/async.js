import { startServer } from '../servers/start.js';
import { Library } from './library-client.js';

const server = await startServer('library');

const library = new Library(server.url);
console.log(await library.token);
const titles = [];
for await (const title of library.books()) titles.push(title);
console.log(titles.join(', '));

// Set in the other mode, and seen in this one.
library.setStyle('loud', { sync: true });
console.log((await library.page(0)).titles.join(', '));
console.log(await library.token);

server.stop();

// A sync call asks a server that runs on the very thread that the call blocks.
import { once } from 'node:events';
import { createServer } from 'node:http';
import { dual } from 'waitwise';

const server = createServer((request, response) => response.end('hello')).listen(0, '127.0.0.1');
await once(server, 'listening');

const download = dual(async (url) => (await fetch(url)).text(), { name: 'download' });
const url = `http://127.0.0.1:${server.address().port}`;
console.log(download(url, { sync: true, timeout: 1500 })); // guilty

// Stands for a language model: it answers briefly, and says how many tokens that took.
import { text } from 'node:stream/consumers';
import { serve } from './start.js';

serve(async (request, response) => {
  const usage = { input: Math.ceil((await text(request)).length / 4), output: 120 };
  setTimeout(() => response.end(JSON.stringify({ text: 'It is a fine number.', usage })), 20);
});

// An API client that is written once, as plain async code, and used in both modes.
import { dual, RateLimiter } from 'waitwise';

class LibraryClient {
  #url;
  #style = 'plain';
  // Inside the class, so that it also counts the requests that `books` makes for its pages.
  #rate = new RateLimiter({ limit: 2, per: 100 });

  constructor(url) {
    this.#url = url;
  }

  get token() {
    return this.#request('/login').then(({ token }) => token);
  }

  setStyle(style) {
    this.#style = style;
  }

  async page(from) {
    return this.#request(`/books?from=${from}`, {
      authorization: await this.token,
      'x-style': this.#style,
    });
  }

  async *books() {
    for (let from = 0; from !== null;) {
      const { titles, next } = await this.page(from);
      yield* titles;
      from = next;
    }
  }

  async #request(path, headers) {
    const response = await this.#rate.run(() => fetch(this.#url + path, { headers }));
    if (!response.ok) throw new Error(`${path} answered ${response.status}`);
    return response.json();
  }
}

export const Library = dual.class(LibraryClient, { module: import.meta, cached: ['token'] });

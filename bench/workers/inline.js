import { dual } from 'waitwise';

const plus = dual({ sync: (a, b) => a + b, async: async (a, b) => a + b });

export default dual.inline(async (n) => await plus(await plus(await plus(n, 1), 1), 1)).sync;

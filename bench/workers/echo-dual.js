import { dual } from 'waitwise';

export const echo = dual(async (value) => value, { module: import.meta });

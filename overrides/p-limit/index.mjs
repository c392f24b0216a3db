export { default, limitFunction } from 'waitwise/p-limit';

export { format as default } from 'prettier';

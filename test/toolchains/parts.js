/** Code that imports the four smaller entries, and throws unless they give the objects of the main one. */
export const SAME_PARTS = `import * as whole from 'waitwise'; import * as primitives from 'waitwise/primitives';
  import * as queues from 'waitwise/queues'; import * as tasks from 'waitwise/tasks'; import * as duals from 'waitwise/dual';
  const parts = { ...primitives, ...queues, ...tasks, ...duals };
  for (const name of Object.keys(whole)) if (parts[name] !== whole[name]) throw new Error(name + ' differs');`;

/** The `waitwise/tasks` entry, as browsers get it. */
export * from '../primitives/common-api.js';

export type { MapContext, MapResult, Progress } from '../mapping/types.js';
export { createTask } from './create-task.js';
export type { Task } from './task.js';
export { asCompleted, gather } from './gather.js';
export { map, type MapOptions } from './map.js';
export { merge } from './merge.js';
export { taskGroup, type TaskGroup } from './task-group.js';
export { progressBar } from './progress-bar.js';
export { TaskMap, type TaskMapOptions } from './task-map.js';

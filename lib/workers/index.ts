export {
  type WorkerContext,
  WorkerController,
  type WorkerControllerOptions,
} from './controller.js';
export { WorkerPool, type WorkerPoolEvents } from './pool.js';
export type { TaskId, TaskOptions, WorkerPoolOptions } from './pool-options.js';
export type { TaskInfo } from './task.js';

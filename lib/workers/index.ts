export {
  type WorkerContext,
  WorkerController,
  type WorkerControllerOptions,
} from './controller.js';
export { WorkerPool, type WorkerPoolEvents } from './pool.js';
export type { TaskId, TaskInfo, TaskOptions, WorkerPoolOptions } from './pool-options.js';

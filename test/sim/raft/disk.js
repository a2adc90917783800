import { simulatedFolder } from '../../support/simulated-folder.js';

/** A member's folders. A sync takes time, and a loss of power tears what has not been synced. */
export class Disk {
  syncMs = 0.5;
  #world;
  #folders = new Map();

  constructor(world) {
    this.#world = world;
  }

  has(name) {
    return this.#folders.has(name);
  }

  open(name, process) {
    if (!this.#folders.has(name)) this.#folders.set(name, simulatedFolder());
    const folder = this.#folders.get(name);
    const slowly = (target) => async () => {
      await process.sleep(this.syncMs * this.#world.between(0.2, 1.8));
      await target.sync();
    };
    return {
      ...folder,
      sync: slowly(folder),
      async open(...target) {
        const file = await folder.open(...target);
        return { ...file, sync: slowly(file) };
      },
    };
  }

  losePower() {
    for (const [name, folder] of this.#folders)
      this.#folders.set(name, simulatedFolder(folder.image(this.#world.random)));
  }
}

// Module hooks that change the built code as it loads, so that the product needs no switches for faults.

let edits;

export function initialize(mutant) {
  edits = mutant.edits;
}

export async function load(url, context, next) {
  const module = await next(url, context);
  for (const [file, sound, faulty] of edits) {
    if (!url.endsWith(`/dist/${file}`)) continue;
    const parts = String(module.source).split(sound);
    if (parts.length !== 2) throw new Error(`${file} does not have this exactly once: ${sound}`);
    module.source = parts.join(faulty);
  }
  return module;
}

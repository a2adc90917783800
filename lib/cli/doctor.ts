export async function doctor(): Promise<string> {
  // Imported here, so that a failure to load is reported like any other error.
  const { backend } = await import('../backend/index.js');
  return [
    `backend: ${backend.name}`,
    `simd:    ${backend.simd}`,
    `reason:  ${backend.reason ?? 'the addon loaded'}`,
    `node:    ${process.version} ${process.platform}-${process.arch}`,
    '',
  ].join('\n');
}

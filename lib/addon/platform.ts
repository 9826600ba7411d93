import { builtin } from '../core/builtin.js';

export interface Platform {
  /** Such as `linux-x64`, which is also a folder in `prebuilds/`. */
  name: string;
  /** Only on Linux. */
  libc: 'glibc' | 'musl' | undefined;
}

/** The C library of this Linux process. node-gyp-build takes every system but Alpine for glibc. */
function libc(): 'glibc' | 'musl' {
  try {
    return builtin('node:fs').readFileSync('/proc/self/maps', 'latin1').includes('/ld-musl-') ? 'musl' : 'glibc';
  } catch {
    // Only where /proc cannot be read. A report takes milliseconds, and longer if it looks up each socket's host name.
    const report = process.report as NodeJS.ProcessReport & { excludeNetwork: boolean };
    const { excludeNetwork } = report;
    report.excludeNetwork = true;
    const { header } = report.getReport() as { header: { glibcVersionRuntime?: string } };
    report.excludeNetwork = excludeNetwork;
    return header.glibcVersionRuntime ? 'glibc' : 'musl';
  }
}

export function thisPlatform(): Platform {
  return { name: `${process.platform}-${process.arch}`, libc: process.platform === 'linux' ? libc() : undefined };
}

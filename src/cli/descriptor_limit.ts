import { messageOf } from "../log/log.ts";

const LIBRARIES: Partial<Record<typeof Deno.build.os, { readonly path: string; readonly RLIMIT_NOFILE: number }>> = {
  linux: { path: "libc.so.6", RLIMIT_NOFILE: 7 },
  darwin: { path: "/usr/lib/libSystem.B.dylib", RLIMIT_NOFILE: 8 },
};
const LIMIT_CALL = { parameters: ["i32", "buffer"], result: "i32" } as const;
const MAX_DESCRIPTORS = 1n << 20n;

/**
 * Raises this process's soft limit on open files, often 1,024, to its hard limit. Workers and sandboxes inherit the
 * result. Windows has no such limit.
 */
export function raiseDescriptorLimit(warn: (message: string) => void): void {
  const { path, RLIMIT_NOFILE = 0 } = LIBRARIES[Deno.build.os] ?? {};
  if (path === undefined) return;
  try {
    using stack = new DisposableStack();
    const libc = Deno.dlopen(path, { getrlimit: LIMIT_CALL, setrlimit: LIMIT_CALL });
    stack.defer(() => libc.close());
    const limits = new BigUint64Array(2);
    if (libc.symbols.getrlimit(RLIMIT_NOFILE, limits) !== 0) throw new Error("getrlimit failed");
    const [soft, hard] = limits;
    // macOS reports no hard limit, and yet refuses a soft one above its own maximum, so lower ones are tried too.
    for (let wanted = hard < MAX_DESCRIPTORS ? hard : MAX_DESCRIPTORS; wanted > soft; wanted /= 2n) {
      if (libc.symbols.setrlimit(RLIMIT_NOFILE, BigUint64Array.of(wanted, hard)) === 0) return;
    }
  } catch (error) {
    warn(`Cannot raise the limit on open files (${messageOf(error)}): raise it with ulimit -n or LimitNOFILE`);
  }
}

import { Quota } from "../../base/quota.ts";

export type Quotas = Readonly<Record<"jobs" | "remotes" | "lengths", Quota>>;

/** What the server holds for all the instances of one application. Each costs it a socket or an open file. */
export function createQuotas(): Quotas {
  const quota = (most: number, what: string) => new Quota(most, `An application may have at most ${most} ${what}`);
  return {
    jobs: quota(2000, "jobs"),
    remotes: quota(1000, "connections to servers"),
    lengths: quota(200, "lengths being measured"),
  };
}

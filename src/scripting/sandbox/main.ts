import { supervise } from "./supervisor.ts";

supervise(Deno.args[0]);

/** The start of a fuzz run with a fixed seed. `deno task fuzz --seed 1 TARGET` goes on from there. */
import { Random } from "../scripts/fuzz/random.ts";
import { TARGETS } from "../scripts/fuzz/targets.ts";

const USUAL_INPUTS = 500;
const FEWER_INPUTS: Record<string, number> = {
  dtls: 100,
  settings: 150,
  commands: 60,
  tunnel: 20,
  web: 30,
  relays: 20,
};

for (const [name, target] of Object.entries(TARGETS)) {
  Deno.test(`fuzzing finds no fault in ${name}`, async () => {
    await using stack = new AsyncDisposableStack();
    const trial = await target(stack);
    for (let index = 0; index < (FEWER_INPUTS[name] ?? USUAL_INPUTS); index++) {
      try {
        await trial(new Random(1, index));
      } catch (cause) {
        throw new Error(`Again: deno task fuzz --seed 1 --from ${index} --inputs 1 ${name}`, { cause });
      }
    }
  });
}

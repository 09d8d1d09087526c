// Calls a head through the types that openapi-typescript made from its /openapi.json.

import { connect, type TypedCalls } from "alknet";
import type { paths } from "./api.js";

declare const process: { env: Record<string, string> };

const peer = await connect(process.env.ALKNET_URL);
const api = peer.typed<paths>();

const sum: number = (await api.call("/go/demo/add", { a: 40, b: 2 }, { timeoutMs: 60_000 })).sum;
const counted: number[] = [];
for await (const item of api.subscribe("/go/demo/count", { to: 3 })) counted.push(item);
const { stdout } = await api.call("/dev1/bash/exec", { command: "echo hi" });
await api.call("/go/demo/echo");

// These two schemas are pydantic's, with $defs and defaults.
const job = await api.call("/schemas/python/sample.0", { name: "a", colour: "red" });
const tree = await api.call("/schemas/python/sample.1", { kind: "branch", children: [{ kind: "leaf" }] });

console.log(sum, JSON.stringify(counted), stdout.trim(), job.colour, tree.children[0].kind);
await peer.close();

export async function mistakes(api: TypedCalls<paths>) {
  // @ts-expect-error A misspelt path.
  await api.call("/go/demo/ad", { a: 1, b: 2 });
  // @ts-expect-error The same in a subscription.
  api.subscribe("/go/demo/cont", { to: 3 });
  // @ts-expect-error A wrong type.
  await api.call("/go/demo/add", { a: 1, b: "2" });
  // @ts-expect-error A missing field.
  await api.call("/go/demo/add", { a: 1 });
  // @ts-expect-error No input at all.
  await api.call("/go/demo/add");
  // @ts-expect-error A misspelt field.
  await api.call("/dev1/bash/exec", { comand: "ls" });
  // @ts-expect-error Not in the enum under $defs.
  await api.call("/schemas/python/sample.0", { name: "a", colour: "blue" });
  // @ts-expect-error A field that the output lacks.
  (await api.call("/go/demo/add", { a: 1, b: 2 })).total;
  // @ts-expect-error The items are numbers.
  for await (const item of api.subscribe("/go/demo/count", { to: 3 })) item.trim();
}

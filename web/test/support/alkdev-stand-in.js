// A stand-in for @alkdev/operations. It is built on TypeBox, which that package forks, and on the pub/sub library
// whose event contract @alkdev/pubsub appears to share. It keeps the package's faults, since the adapter must cope:
//
// - Each type of event is read by a loop of its own, so one can overtake another, and a throw ends that loop for good.
// - Items are pushed with no regard for the reader. An abort looks like a normal end. A deadline sends no abort.
// - Nothing in a request says whether it is a call or a subscription, and a query's answer has no end after it.
// - The registry takes any name, believes any identity, and sees only resources whose keys have a colon.
// - Input that the registry refuses is a plain error, which reaches a caller as EXECUTION_ERROR.

import { createPubSub, Repeater } from "@graphql-yoga/subscription";
import { KindGuard, Type } from "@sinclair/typebox";
import { Value } from "@sinclair/typebox/value";

export class TheirError extends Error {
  name = "CallError";

  constructor(code, message, details) {
    super(message);
    Object.assign(this, { code, details });
  }
}

export class PendingRequestMap {
  /** What has ended any of the loops. The real map only logs these. */
  failures = [];
  #waiting = new Map();
  #bus;

  constructor(eventTarget) {
    this.#bus = createPubSub({ eventTarget });
    void this.#listen("call.responded", (request, { output }) => request.item(output));
    void this.#listen("call.error", (request, { code, message, details }) =>
      request.end(new TheirError(code, message, details)),
    );
    void this.#listen("call.completed", (request) => request.end());
    void this.#listen("call.aborted", (request) => request.end());
  }

  async #listen(type, act) {
    try {
      for await (const { payload } of this.#bus.subscribe(type, "")) {
        const request = this.#waiting.get(payload.requestId);
        if (request) act(request, payload);
      }
    } catch (error) {
      this.failures.push(error);
    }
  }

  #publish(type, payload) {
    this.#bus.publish(type, "", { type, id: "", payload });
  }

  async call(operationId, input, { parentRequestId, deadline, identity } = {}) {
    const requestId = crypto.randomUUID();
    return new Promise((resolve, reject) => {
      const settling = (settle) => (value) => {
        clearTimeout(timer);
        this.#waiting.delete(requestId);
        settle(value ?? new TheirError("ABORTED", "it ended without an answer"));
      };
      const end = settling(reject);
      const timer = deadline && setTimeout(end, deadline - Date.now(), new TheirError("TIMEOUT", "past its deadline"));
      this.#waiting.set(requestId, { item: settling(resolve), end });
      this.#publish("call.requested", { requestId, operationId, input, parentRequestId, deadline, identity });
    });
  }

  subscribe(operationId, input, { parentRequestId, idleTimeout, identity } = {}) {
    const requestId = crypto.randomUUID();
    return new Repeater((push, stop) => {
      const idle = idleTimeout && setTimeout(stop, idleTimeout, new TheirError("TIMEOUT", "idle for too long"));
      const item = (output) => {
        if (idle) idle.refresh();
        push(output);
      };
      const end = (error) => {
        this.#waiting.delete(requestId);
        stop(error);
      };
      this.#waiting.set(requestId, { item, end });
      this.#publish("call.requested", { requestId, operationId, input, parentRequestId, idleTimeout, identity });
      stop.then(() => {
        clearTimeout(idle);
        if (this.#waiting.delete(requestId)) this.#publish("call.aborted", { requestId });
      });
    });
  }
}

function enveloped(result, operationId) {
  const isEnvelope = ["local", "http", "mcp"].includes(result?.meta?.source) && "data" in result;
  return isEnvelope ? result : { data: result, meta: { source: "local", operationId, timestamp: Date.now() } };
}

function permits({ requiredScopes, requiredScopesAny = [], resourceType, resourceAction }, identity) {
  const holds = (scope) => identity?.scopes.includes(scope);
  const actions = Object.entries(identity?.resources ?? {})
    .filter(([key]) => key.startsWith(`${resourceType}:`))
    .flatMap(([, each]) => each);
  return (
    requiredScopes.every(holds) &&
    (requiredScopesAny.length === 0 || requiredScopesAny.some(holds)) &&
    (!resourceType || !resourceAction || actions.includes(resourceAction))
  );
}

/** Finds an operation, and checks access and then input. */
function admit(registry, id, input, { identity, trusted }) {
  const operation = registry.get(id);
  if (!operation?.handler) throw new TheirError("OPERATION_NOT_FOUND", `there is no ${id}`);
  if (!trusted && !permits(operation.accessControl, identity)) {
    throw new TheirError("ACCESS_DENIED", "refused by the registry");
  }
  const faults = Array.from(
    Value.Errors(operation.inputSchema, input),
    (each) => `\n  - ${each.path}: ${each.message}`,
  );
  if (faults.length > 0) throw new Error(`Validation failed for Input validation failed for ${id}:${faults.join("")}`);
  return operation;
}

export class OperationRegistry {
  #operations = new Map();

  register(operation) {
    const defaults = {
      inputSchema: Type.Unknown(),
      outputSchema: Type.Unknown(),
      accessControl: { requiredScopes: [] },
    };
    this.#operations.set(`${operation.namespace}.${operation.name}`, { ...defaults, ...operation });
  }

  get(id) {
    return this.#operations.get(id);
  }

  list() {
    return [...this.#operations.values()];
  }

  /** An output that breaks its schema is made to fit it, without a word. */
  async execute(id, input, context) {
    const { handler, outputSchema } = admit(this, id, input, context);
    const { data, meta } = enveloped(await handler(input, context), id);
    return { data: KindGuard.IsUnknown(outputSchema) ? data : Value.Cast(outputSchema, data), meta };
  }
}

export async function* subscribe(registry, id, input, context) {
  for await (const item of admit(registry, id, input, context).handler(input, context)) yield enveloped(item, id);
}

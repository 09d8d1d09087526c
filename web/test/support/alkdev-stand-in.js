// A stand-in for @alkdev/operations, on the pub/sub library whose event contract it appears to share. It keeps the
// habits that the adapter must cope with: envelope ids are "", each type of event is read by a loop of its own,
// which a throw ends for good, items are pushed with no regard for the reader, an abort looks like a normal end, and
// the registry believes whatever identity it is handed.

import { createPubSub, Repeater } from "@graphql-yoga/subscription";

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
    void this.#listen("call.completed", (request) => request.end());
    void this.#listen("call.aborted", (request) => request.end());
    void this.#listen("call.error", (request, error) =>
      request.end(new TheirError(error.code, error.message, error.details)),
    );
  }

  async #listen(type, act) {
    try {
      for await (const { payload } of this.#bus.subscribe(type, "")) {
        const request = this.#waiting.get(payload.requestId);
        if (request && (request.once || type !== "call.responded")) this.#waiting.delete(payload.requestId);
        if (request) act(request, payload);
      }
    } catch (error) {
      this.failures.push(error);
    }
  }

  #publish(type, payload) {
    this.#bus.publish(type, "", { type, id: "", payload });
  }

  #request(operationId, input, options, receiver) {
    const requestId = crypto.randomUUID();
    this.#waiting.set(requestId, receiver);
    this.#publish("call.requested", { requestId, operationId, input, ...options });
    return requestId;
  }

  async call(operationId, input, options) {
    return new Promise((item, reject) => {
      const end = (error) => reject(error ?? new TheirError("ABORTED", ""));
      this.#request(operationId, input, options, { item, end, once: true });
    });
  }

  subscribe(operationId, input, options) {
    return new Repeater((item, stop) => {
      const requestId = this.#request(operationId, input, options, { item, end: stop });
      stop.then(() => this.#waiting.delete(requestId) && this.#publish("call.aborted", { requestId }));
    });
  }
}

export class OperationRegistry {
  #operations = [];

  register(operation) {
    this.#operations.push({ inputSchema: {}, outputSchema: {}, accessControl: { requiredScopes: [] }, ...operation });
  }

  list() {
    return this.#operations;
  }

  async execute(operationId, input, context) {
    const { handler, accessControl } = this.#operations.find(
      (each) => `${each.namespace}.${each.name}` === operationId,
    );
    if (accessControl.requiredScopes.some((scope) => !context.identity.scopes.includes(scope))) {
      throw new TheirError("ACCESS_DENIED", "refused by the registry");
    }
    return { data: await handler(input, context), meta: { source: "local", operationId, timestamp: Date.now() } };
  }
}

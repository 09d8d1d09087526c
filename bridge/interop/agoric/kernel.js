// The least kernel that joins two real vats: the comms vat, and liveSlots around objects.js.
// It stands in for SwingSet's kernel and for VatTP.

import { makeLiveSlots } from "@agoric/swingset-vat/src/kernel/liveSlots.js";
import buildCommsDispatch from "@agoric/swingset-vat/src/vats/comms/index.js";
import { buildRootObject } from "./objects.js";

/** @typedef {{body: string, slots: string[]}} CapData */

const [CONTROLLER, TRANSMITTER, SETTER] = ["o+0", "o-9000001", "o-9000002"];

/** What one vat allocated (+) the other imports (-). @param {string} slot */
const flip = (slot) => slot && slot[0] + (slot[1] === "+" ? "-" : "+") + slot.slice(2);
/** @param {CapData} data */
const across = (data) => harden({ body: data.body, slots: data.slots.map(flip) });
/** @param {number} index */
const slotAt = (index) => ({ "@qclass": "slot", index });

/** Runs one turn of a vat. A vat that throws answers nothing. @param {() => void} turn */
function later(turn) {
  setImmediate(() => {
    try {
      turn();
    } catch (error) {
      process.stderr.write(`vat: ${error.message}\n`);
    }
  });
}

/** The system calls of one vat, each delivered to the other. @param {() => any} other */
const syscallsTo = (other) => ({
  send: (target, method, args, result) =>
    later(() => other().deliver(flip(target), method, across(args), flip(result))),
  subscribe() {},
  fulfillToData: (promise, data) => later(() => other().notifyFulfillToData(flip(promise), across(data))),
  fulfillToPresence: (promise, slot) => later(() => other().notifyFulfillToPresence(flip(promise), flip(slot))),
  reject: (promise, data) => later(() => other().notifyReject(flip(promise), across(data))),
});

/**
 * Starts a machine whose root object is number 1.
 * @param {(message: string) => void} transmit
 * @returns {(message: string) => void} takes a message from the other machine
 */
export function startMachine(transmit) {
  const application = makeLiveSlots(syscallsTo(() => comms));
  application.setBuildRootObject(buildRootObject);

  // liveSlots takes no message for a promise that it has settled: a kernel redirects those.
  /** @type {Map<string, (message: any[]) => void>} */
  const settled = new Map();
  /** @type {Map<string, any[][]>} */
  const queued = new Map();
  const toApplication = syscallsTo(() => application.dispatch);
  const settle = (promise, forward) => {
    settled.set(promise, forward);
    (queued.get(promise) ?? []).forEach(forward);
    queued.delete(promise);
  };
  const rejecting =
    (data) =>
    ([, , result]) =>
      result && later(() => comms.notifyReject(result, data));

  let receiver = "";
  const dispatch = buildCommsDispatch({
    ...toApplication,
    send(target, method, args, result) {
      if (target === SETTER) receiver = args.slots[0];
      else if (target === TRANSMITTER) transmit(JSON.parse(args.body)[0]);
      else if (target[0] === "o") toApplication.send(target, method, args, result);
      else if (settled.has(target)) settled.get(target)([method, args, result]);
      else queued.set(target, [...(queued.get(target) ?? []), [method, args, result]]);
    },
    fulfillToData: (promise, data) => promise && toApplication.fulfillToData(promise, data),
  });
  const notCallable = { "@qclass": "error", name: "TypeError", message: "data is not callable" };
  const comms = {
    deliver: dispatch.deliver,
    notifyFulfillToPresence(promise, slot) {
      dispatch.notifyFulfillToPresence(promise, slot);
      settle(promise, (message) => toApplication.send(slot, ...message));
    },
    notifyFulfillToData(promise, data) {
      dispatch.notifyFulfillToData(promise, data);
      settle(promise, rejecting(harden({ body: JSON.stringify(notCallable), slots: [] })));
    },
    notifyReject(promise, data) {
      dispatch.notifyReject(promise, data);
      settle(promise, rejecting(data));
    },
  };

  const deliver = (target, method, args, slots = []) =>
    comms.deliver(target, method, harden({ body: JSON.stringify(args), slots }));
  deliver(CONTROLLER, "addRemote", ["bridge", slotAt(0), slotAt(1)], [TRANSMITTER, SETTER]);
  deliver(CONTROLLER, "addEgress", ["bridge", 1, slotAt(0)], ["o-0"]);
  return (message) => later(() => deliver(receiver, "receive", [message]));
}

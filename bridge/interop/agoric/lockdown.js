// Agoric's modules need these globals as they load, so this is imported first.
import "ses";
import "@agoric/eventual-send/shim.js";

// marshal logs each error that it sends, and stdout is for the address alone.
console.log = console.error;
lockdown({ overrideTaming: "severe" });

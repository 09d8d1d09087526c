// Checks the OpenAPI 3.1 document on standard input, and every reference in it.
import { json } from "node:stream/consumers";
import { Validator } from "@seriousme/openapi-schema-validator";

const validator = new Validator();
const { valid, errors } = await validator.validate(await json(process.stdin));
if (!valid || validator.version !== "3.1") {
  console.error(`not valid OpenAPI 3.1: ${JSON.stringify(errors, null, 2)}`);
  process.exit(1);
}

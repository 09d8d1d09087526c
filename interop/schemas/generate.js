// Prints schemas as TypeBox and zod write them, each with inputs to accept and
// to refuse: node schemas/generate.js > ../internal/schema/testdata/javascript.json
import { Type } from "@sinclair/typebox";
import { z } from "zod";

/** @type {{name: string, schema: unknown, accept: unknown[], refuse: unknown[]}[]} */
const cases = [];

/** @type {(name: string, schema: unknown, accept: unknown[], refuse: unknown[]) => void} */
const add = (name, schema, accept, refuse) => void cases.push({ name, schema, accept, refuse });

const Point = Type.Object({ x: Type.Number() }, { $id: "Point" });
const Tree = Type.Recursive((This) => Type.Object({ id: Type.String(), nodes: Type.Array(This) }));
const Module = Type.Module({ A: Type.Object({ b: Type.Optional(Type.Ref("B")) }), B: Type.Array(Type.Ref("A")) });
const halves = [Type.Object({ a: Type.Number() }), Type.Object({ b: Type.Number() })];
const tree = (/** @type {unknown} */ id) => ({ id: "a", nodes: [{ id, nodes: [] }] });

add(
  "TypeBox object",
  Type.Object({ path: Type.String({ minLength: 1 }), n: Type.Optional(Type.Integer()) }),
  [{ path: "a" }],
  [{}, { path: "a", n: 1.5 }],
);
add(
  "TypeBox tuple",
  Type.Tuple([Type.String(), Type.Number()]),
  [["a", 1]],
  [
    [1, "a"],
    ["a", 1, 2],
  ],
);
add("TypeBox empty tuple", Type.Tuple([]), [[]], [[1]]);
add("TypeBox record", Type.Record(Type.Number(), Type.Boolean()), [{ 1: true }], [{ 1: 1 }]);
add("TypeBox literals", Type.Union([Type.Literal("a"), Type.Literal(1), Type.Null()]), ["a", 1, null], ["b", 2]);
add(
  "TypeBox repeated $id",
  Type.Object({ from: Point, to: Point }),
  [{ from: { x: 1 }, to: { x: 2 } }],
  [{ from: { x: 1 }, to: {} }],
);
add("TypeBox recursive", Tree, [tree("b")], [tree(1)]);
add("TypeBox recursive, twice", Type.Tuple([Tree, Tree]), [[tree("b"), tree("c")]], [[tree("b"), tree(1)]]);
add("TypeBox module", Module.Import("A"), [{ b: [{ b: [] }] }], [{ b: [1] }]);
add(
  "TypeBox intersect",
  Type.Intersect(halves, { unevaluatedProperties: false }),
  [{ a: 1, b: 2 }],
  [{ a: 1, b: 2, c: 3 }],
);
add("TypeBox never", Type.Object({ a: Type.Optional(Type.Never()) }), [{}], [{ a: 1 }]);
// biome-ignore lint/suspicious/noTemplateCurlyInString: TypeBox's own syntax
add("TypeBox template", Type.TemplateLiteral("on${open|close}"), ["onopen"], ["onerror"]);
add("TypeBox void", Type.Void(), [null], [1]);
add("TypeBox date", Type.Object({ at: Type.Date() }), [{ at: "2020-01-01" }], [{}, { at: true }]);

const Category = z.object({
  name: z.string(),
  get children() {
    return z.array(Category);
  },
});
const shape = z.discriminatedUnion("kind", [
  z.object({ kind: z.literal("a"), n: z.int() }),
  z.object({ kind: z.literal("b") }),
]);
const formats = z.object({ id: z.uuid(), at: z.iso.datetime(), ip: z.ipv6(), data: z.base64() });
const formatted = { id: "123e4567-e89b-42d3-a456-426614174000", at: "2020-02-29T10:00:00Z", ip: "::1", data: "YQ==" };
const zodCases = {
  object: [
    z.strictObject({ a: z.string().nullable(), n: z.number().gt(0) }),
    [{ a: null, n: 0.5 }],
    [
      { a: "", n: 0 },
      { a: "", n: 1, b: 1 },
    ],
  ],
  tuple: [z.tuple([z.string()], z.number()), [["a", 1, 2]], [["a", "b"]]],
  union: [shape, [{ kind: "a", n: 1 }, { kind: "b" }], [{ kind: "a" }, { kind: "c" }]],
  recursive: [Category, [{ name: "a", children: [{ name: "b", children: [] }] }], [{ name: "a", children: [{}] }]],
  json: [z.object({ value: z.json() }), [{ value: [{ a: [1, null] }] }], [{}]],
  record: [z.record(z.string(), z.enum(["x", "y"])), [{ a: "x" }], [{ a: "z" }]],
  formats: [
    formats,
    [formatted],
    [
      { ...formatted, id: "1" },
      { ...formatted, at: "2021-02-29T10:00:00Z" },
    ],
  ],
  // biome-ignore lint/correctness/noEmptyCharacterClassInRegex: Go's regexp lacks it, which is the point
  escapes: [z.string().regex(/^[\u00e0-\u00ff]\s[^]$/), ["é\u00a0\n"], ["e x"]],
  lookahead: [
    z.object({
      secret: z
        .string()
        .min(3)
        .regex(/^(?=.*\d)/),
    }),
    [{ secret: "ab1" }],
    [{ secret: "1" }, { secret: "abc" }],
  ],
};
for (const target of ["draft-2020-12", "draft-7", "draft-4", "openapi-3.0"]) {
  for (const [name, [schema, accept, refuse]] of Object.entries(zodCases)) {
    if (target === "openapi-3.0" && name !== "object") continue; // it cannot say most of the others
    add(`zod ${name}, ${target}`, z.toJSONSchema(schema, { target }), accept, refuse);
  }
}

console.log(`[\n${cases.map((entry) => JSON.stringify(entry)).join(",\n")}\n]`);

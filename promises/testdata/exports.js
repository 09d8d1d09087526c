// Fails if one module lacks an export of another: node exports.js OLD NEW

const [was, is] = await Promise.all(process.argv.slice(2).map((name) => import(name)));
for (const name of Object.keys(was)) {
  if (typeof is[name] !== typeof was[name]) {
    console.log(`${process.argv[3]} no longer exports ${name}`);
    process.exitCode = 1;
  }
}

"""Calls a head through the package `generated`, which openapi-python-client made from its /openapi.json."""
import sys

from generated import AuthenticatedClient, models
from generated.api.dev1 import dev1_bash_exec
from generated.api.go import go_demo_add
from generated.api.schemas import schemas_python_sample_0, schemas_python_sample_1

client = AuthenticatedClient(base_url=sys.argv[1], token=sys.argv[2], httpx_args={"trust_env": False})

print(go_demo_add.sync(client=client, body=models.GoDemoAddInput(a=40, b=2)).sum_)
print(dev1_bash_exec.sync(client=client, body=models.Dev1BashExecInput(command="echo hi")).stdout)

# These two schemas are pydantic's, with $defs and defaults.
job = models.SchemasPythonSample0Input(name="a", colour=models.SchemasPythonSample0InputColour0.RED)
print(schemas_python_sample_0.sync(client=client, body=job).colour.value)
tree = models.SchemasPythonSample1InputBranch0(kind="branch", children=[models.SchemasPythonSample1InputLeaf1(kind="leaf")])
print(schemas_python_sample_1.sync(client=client, body=tree).children[0].kind)

print(schemas_python_sample_0.sync(client=client, body=models.SchemasPythonSample0Input(name="a b")).code)

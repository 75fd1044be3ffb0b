// A request as a command or a script. The key is never in it: the snippet reads it from the environment.

import { isTable } from "./paths.js";
import { refusal } from "./tasks.js";

const KEY_VARIABLE = "ECHODRIVE_API_KEY";

/** JSON whose strings hold nothing that a shell would act on. */
function inertJson(body) {
  const escape = (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, "0")}`;
  const inert = (literal) => `"${JSON.parse(literal).replace(/[^\w.-]/g, escape)}"`;
  return JSON.stringify(body).replace(/"(?:[^"\\]|\\.)*"/g, inert);
}

function pythonLiteral(value, indent = "") {
  if (Array.isArray(value)) return `[${value.map((item) => pythonLiteral(item, indent)).join(", ")}]`;
  if (!isTable(value)) return new Map([[null, "None"], [true, "True"], [false, "False"]]).get(value) ?? JSON.stringify(value);
  const inner = `${indent}    `;
  const rows = Object.entries(value).map(([name, item]) => `${inner}${JSON.stringify(name)}: ${pythonLiteral(item, inner)},\n`);
  return `{\n${rows.join("")}${indent}}`;
}

function within(longest, command) {
  if (command.length > longest) throw refusal("This request is too long for one command. Copy it as Python.");
  return command;
}

export function curlForSh(url, body, keyed) {
  const key = keyed ? ` -H "Authorization: Bearer $${KEY_VARIABLE}"` : "";
  return within(100_000, `curl '${url.replaceAll("'", "%27")}' -H 'Content-Type: application/json'${key} -d '${inertJson(body)}'`);
}

export function curlForCmd(url, body, keyed) {
  const key = keyed ? ` -H "Authorization: Bearer %${KEY_VARIABLE}%"` : "";
  return within(8000, `curl "${url}" -H "Content-Type: application/json"${key} -d "${inertJson(body).replaceAll('"', '\\"')}"`);
}

export function python(url, body, keyed) {
  const key = keyed ? `headers={"Authorization": "Bearer " + os.environ["${KEY_VARIABLE}"]}, ` : "";
  return `${keyed ? "import os\n\n" : ""}import httpx

request = ${pythonLiteral(body)}
response = httpx.post(${JSON.stringify(url)}, json=request, ${key}timeout=600, trust_env=False)
if response.is_error:
    raise RuntimeError(response.json()["detail"])
experiment = response.json()
print(experiment["id"], ${body.predict === false ? 'experiment["warnings"]' : 'experiment["prediction"]["snr"]'})
`;
}

// Nested request bodies, addressed by the dotted paths with which the service names fields.

export const isTable = (value) => value !== null && typeof value === "object" && !Array.isArray(value);

export const valueAt = (body, path) => path.split(".").reduce((part, name) => part?.[name], body);

export function setAt(body, path, value) {
  const names = path.split(".");
  const last = names.pop();
  names.reduce((part, name) => (part[name] = part[name] instanceof Object ? part[name] : {}), body)[last] = value;
}

/** Every [path, value] that is not itself a table. */
export const leaves = (body, prefix = "") =>
  Object.entries(body).flatMap(([name, value]) =>
    isTable(value) ? leaves(value, `${prefix}${name}.`) : [[prefix + name, value]],
  );

export const same = (one, other) => JSON.stringify(one) === JSON.stringify(other);

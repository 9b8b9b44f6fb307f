/** POSIX ACLs, of which a mode is the simplest, and how to narrow one so that nobody gains. */

/** The extended attribute in which Linux keeps a file's ACL. */
export const ACL_XATTR = 'system.posix_acl_access';

const Tag = { owner: 1, user: 2, owningGroup: 4, group: 8, mask: 16, other: 32 } as const;
const VERSION = 2;
const HEADER_SIZE = 4;
const ENTRY_SIZE = 8;
const WRITE = 2;
const ALL = 7;

interface AclEntry {
  tag: number;
  /** Read, write and execute, as in one digit of a mode. */
  rights: number;
  /** Of a named user or group. */
  id?: number;
}

export type Acl = readonly AclEntry[];

/** Who may do what with a file. */
export interface Permissions {
  uid: number;
  gid: number;
  acl: Acl;
}

export function aclOfMode(mode: number): Acl {
  return [
    { tag: Tag.owner, rights: (mode >> 6) & ALL },
    { tag: Tag.owningGroup, rights: (mode >> 3) & ALL },
    { tag: Tag.other, rights: mode & ALL },
  ];
}

function rightsOf(acl: Acl, tag: number): number | undefined {
  return acl.find((entry) => entry.tag === tag)?.rights;
}

export function modeOfAcl(acl: Acl): number {
  const group = rightsOf(acl, Tag.mask) ?? rightsOf(acl, Tag.owningGroup)!;
  return (rightsOf(acl, Tag.owner)! << 6) | (group << 3) | rightsOf(acl, Tag.other)!;
}

/** From the attribute's value, which has one byte in each character. */
export function parseAcl(value: string): Acl {
  const bytes = Buffer.from(value, 'latin1');
  const acl: AclEntry[] = [];
  for (let at = HEADER_SIZE; at + ENTRY_SIZE <= bytes.length; at += ENTRY_SIZE) {
    const [tag, rights] = [bytes.readUInt16LE(at), bytes.readUInt16LE(at + 2)];
    acl.push({ tag, rights, id: bytes.readUInt32LE(at + 4) });
  }
  return acl;
}

export function formatAcl(acl: Acl): string {
  const bytes = Buffer.alloc(HEADER_SIZE + acl.length * ENTRY_SIZE);
  let at = bytes.writeUInt32LE(VERSION);
  for (const { tag, rights, id = 0 } of acl) {
    at = bytes.writeUInt16LE(tag, at);
    at = bytes.writeUInt16LE(rights, at);
    at = bytes.writeUInt32LE(id, at);
  }
  return bytes.toString('latin1');
}

/** The entries as the kernel applies them. Under an empty mask, Linux overlooks the named ones. */
function inEffect(acl: Acl): Acl {
  const mask = rightsOf(acl, Tag.mask) ?? ALL;
  if (mask === 0) return aclOfMode(modeOfAcl(acl));
  const isMasked = (tag: number): boolean => tag !== Tag.owner && tag !== Tag.other;
  return acl.map((entry) =>
    isMasked(entry.tag) ? { ...entry, rights: entry.rights & mask } : entry,
  );
}

/** What lets a user who is not the owner write, or `undefined` if only a privilege can. */
export function writersRights(
  file: Permissions,
  uid: number,
  groups: number[],
): number | undefined {
  const acl = inEffect(file.acl);
  const classes = [
    acl.filter(({ tag, id }) => tag === Tag.user && id === uid),
    acl.filter(({ tag, id }) =>
      tag === Tag.owningGroup
        ? groups.includes(file.gid)
        : tag === Tag.group && groups.includes(id!),
    ),
    acl.filter(({ tag }) => tag === Tag.other),
  ];
  const entries = classes.find((matching) => matching.length > 0)!;
  const writing = entries.map(({ rights }) => rights).filter((rights) => rights & WRITE);
  return writing.length > 0 ? Math.max(...writing) : undefined;
}

/** The old owner will match its own entry, any group or `other`. The new one gets `rights`. */
export function forAnotherOwner({ uid, acl }: Permissions, rights: number | undefined): Acl {
  const owners = rightsOf(acl, Tag.owner)!;
  return acl.map((entry) => {
    const { tag, id } = entry;
    if (tag === Tag.owner) return { ...entry, rights: rights ?? owners };
    if (tag === Tag.mask || (tag === Tag.user && id !== uid)) return entry;
    return { ...entry, rights: entry.rights & owners };
  });
}

/** The old group's members become `other`, and the new group's may have been in any class. */
export function forAnotherGroup(acl: Acl): Acl {
  const applied = inEffect(acl);
  const other = rightsOf(applied, Tag.other)! & rightsOf(applied, Tag.owningGroup)!;
  const group = applied
    .filter(({ tag }) => tag === Tag.group)
    .reduce((common, { rights }) => common & rights, other);
  return acl.map((entry) => {
    if (entry.tag === Tag.other) return { ...entry, rights: other };
    return entry.tag === Tag.owningGroup ? { ...entry, rights: group } : entry;
  });
}

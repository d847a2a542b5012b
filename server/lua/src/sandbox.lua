-- Builds all that a script can reach, from Lua's own library and the functions written in Rust.
--
-- Lua 5.1 has no read-only tables, so scripts get empty proxies. This chunk keeps the real globals for itself.

local natives = ...
local error, next, select, type = error, next, select, type
local pairs, pcall, rawget, setmetatable, unpack, xpcall = pairs, pcall, rawget, setmetatable, unpack, xpcall

local READ_ONLY = 'Attempt to modify a readonly table'
-- What Lua's stack takes from one C function.
local MOST_UNPACKED = 8000
-- The matcher recurses for each item of a pattern, on the process's own stack.
local MOST_PATTERN_BYTES = 16384

-- Read-only tables

-- From each proxy to the table that it shows.
local contents = {}

local function refuse_write()
  error(READ_ONLY, 2)
end

-- What `getmetatable` gives for a proxy.
local sealed = {}
contents[sealed] = {}
setmetatable(sealed, { __newindex = refuse_write, __metatable = sealed })

local function freeze(fields)
  local metatable = { __index = fields, __newindex = refuse_write, __metatable = sealed }
  local proxy = setmetatable({}, metatable)
  contents[proxy] = fields
  return proxy, metatable
end

local function strict(fields)
  return setmetatable(fields, {
    __index = function(_, name)
      error("Script attempted to access nonexistent global variable '" .. tostring(name) .. "'", 2)
    end,
  })
end

local function pick(source, names)
  local picked = {}
  for name in names:gmatch('%S+') do
    picked[name] = source[name]
  end
  return picked
end

local HARMLESS = '_VERSION assert error gcinfo getmetatable ipairs rawequal select tonumber tostring type'
local globals = strict(pick(_G, HARMLESS))

function globals.next(subject, key)
  return next(contents[subject] or subject, key)
end

function globals.pairs(subject)
  if contents[subject] then
    return globals.next, subject, nil
  end
  return pairs(subject)
end

function globals.rawget(subject, key)
  return rawget(contents[subject] or subject, key)
end

function globals.rawset(subject, key, value)
  if contents[subject] then
    error(READ_ONLY, 2)
  end
  return rawset(subject, key, value)
end

function globals.setmetatable(subject, ...)
  if contents[subject] then
    error(READ_ONLY, 2)
  end
  return setmetatable(subject, ...)
end

-- Catching errors. Those from Rust become strings, and a script that must stop cannot catch that.

local is_stopped, readable = natives.errors.is_stopped, natives.errors.readable

local function settle(has_succeeded, ...)
  if has_succeeded then
    return true, ...
  elseif is_stopped() then
    error(..., 0)
  end
  return false, readable((...))
end

-- Scripts from before Redis 7 expect a command's error to be a string.
local function settle_as_text(has_succeeded, ...)
  if has_succeeded then
    return true, ...
  end
  local _, raised = settle(false, ...)
  local text = type(raised) == 'table' and rawget(raised, 'err')
  return false, type(text) == 'string' and text or raised
end

function globals.pcall(...)
  return settle_as_text(pcall(...))
end

function globals.xpcall(body, handler)
  return settle(xpcall(body, function(raised)
    -- No instruction is counted while the order to stop is being handled, so the script's code must not run.
    if is_stopped() then
      return raised
    end
    return handler(readable(raised))
  end))
end

local resume = coroutine.resume
function coroutine.resume(...)
  return settle(resume(...))
end

-- Lua's own functions, where they trust their arguments too far

function globals.loadstring(source, name)
  if type(source) == 'string' and source:byte() == 27 then
    return nil, 'attempt to load a binary chunk'
  end
  return loadstring(source, name)
end

function globals.load(read, name)
  local pieces = {}
  for piece in read do
    if piece == '' then
      break
    end
    pieces[#pieces + 1] = piece
  end
  return globals.loadstring(table.concat(pieces), name or '=(load)')
end

local function is_c_int(number)
  return number >= -2 ^ 31 and number < 2 ^ 31
end

function globals.unpack(list, ...)
  local first, last = ...
  if first or last then
    first, last = tonumber(first or 1), tonumber(last or type(list) == 'table' and #list)
    if first and last and not (is_c_int(first) and is_c_int(last) and last - first < MOST_UNPACKED) then
      error('too many results to unpack', 2)
    end
  end
  return unpack(list, ...)
end

function globals.collectgarbage(option, size)
  -- The collector's pace belongs to every script.
  if option == 'stop' or option == 'restart' or option == 'setpause' or option == 'setstepmul' then
    return 0
  end
  return collectgarbage(option, size)
end

local find, gmatch, gsub, match = string.find, string.gmatch, string.gsub, string.match

local function check_pattern(pattern)
  if type(pattern) == 'string' and #pattern > MOST_PATTERN_BYTES then
    error('pattern too complex', 3)
  end
end

function string.find(text, pattern, start, is_plain)
  if not is_plain then
    check_pattern(pattern)
  end
  return find(text, pattern, start, is_plain)
end

function string.gmatch(text, pattern)
  check_pattern(pattern)
  return gmatch(text, pattern)
end

function string.gsub(text, pattern, replacement, most)
  check_pattern(pattern)
  return gsub(text, pattern, replacement, most)
end

function string.match(text, pattern, start)
  check_pattern(pattern)
  return match(text, pattern, start)
end

string.gfind = string.gmatch

-- It writes without a glance at the metatable.
local insert = table.insert
function table.insert(subject, ...)
  if contents[subject] then
    error(READ_ONLY, 2)
  end
  return insert(subject, ...)
end

math.random, math.randomseed = natives.random.random, natives.random.randomseed

-- The libraries written in Rust, which take and give any number of values as a count and a table

local function listed(native)
  return function(...)
    return native(select('#', ...), { ... })
  end
end

local function folded(combine)
  local function fold(first, second, third, ...)
    if third == nil then
      return combine(first, second)
    end
    return fold(combine(first, second), third, ...)
  end
  return fold
end

local bit, cmsgpack, struct = natives.bit, natives.cmsgpack, natives.struct
bit.band, bit.bor, bit.bxor = folded(bit.band), folded(bit.bor), folded(bit.bxor)
cmsgpack.pack, struct.pack = listed(cmsgpack.pack), listed(struct.pack)

local unpack_messages, unpack_fields = cmsgpack.unpack, struct.unpack

function cmsgpack.unpack(packed)
  local count, values = unpack_messages(packed, math.huge, 0)
  return unpack(values, 1, count)
end

function cmsgpack.unpack_limit(packed, most, offset)
  local count, values, next_offset = unpack_messages(packed, most, offset)
  return next_offset, unpack(values, 1, count)
end

function cmsgpack.unpack_one(packed, offset)
  return cmsgpack.unpack_limit(packed, 1, offset)
end

function struct.unpack(format, packed, start)
  local count, values = unpack_fields(format, packed, start)
  return unpack(values, 1, count)
end

-- The `server` table

local server = natives.server
server.log = listed(server.log)

local function misuse()
  return { err = 'ERR wrong number or type of arguments' }
end

function server.status_reply(text)
  return type(text) == 'string' and { ok = text } or misuse()
end

function server.error_reply(text)
  if type(text) ~= 'string' then
    return misuse()
  end
  text = gsub(gsub(text, '^%-', ''), '[\r\n]+$', '')
  -- One word alone is a message, and not a code.
  return { err = find(text, ' ', 1, true) and text or 'ERR ' .. text }
end

-- Effects are always what is logged, and there is no debugger.
function server.replicate_commands()
  return true
end
function server.breakpoint()
  return false
end
function server.debug() end

-- The environment

for name, library in pairs({
  bit = bit,
  cjson = natives.cjson,
  cmsgpack = cmsgpack,
  coroutine = coroutine,
  math = math,
  os = pick(os, 'clock'),
  server = server,
  string = string,
  struct = struct,
  table = table,
}) do
  globals[name] = freeze(library)
end
globals.redis = globals.server
getmetatable('').__metatable = freeze({ __index = globals.string })

local environment, environment_metatable = freeze(globals)
globals._G = environment

-- A library's own code runs at every restart, and may only register its functions.
local registrar = pick(server, 'log LOG_DEBUG LOG_VERBOSE LOG_NOTICE LOG_WARNING REDIS_VERSION REDIS_VERSION_NUM')
registrar.register_function = listed(natives.register.register_function)
registrar = freeze(strict(registrar))
local library_globals = strict({ redis = registrar, server = registrar })

return {
  environment = environment,
  environment_metatable = environment_metatable,
  globals = globals,
  library_globals = library_globals,
}

//! `cjson`, `cmsgpack`, `struct`, `bit`, and what else scripts find ready.

use crate::scripts::check_scripts;

#[test]
fn json() {
    check_scripts(
        r#"
        return cjson.encode({1, 'a/\n\1', true, cjson.null, {}, {k = -0.25}}) -> "[1,\"a\\/\\n\\u0001\",true,null,{},{\"k\":-0.25}]"
        return cjson.encode({1e14, 123456789012345, 1e-5, 1/3, 0})  -> "[1e+14,1.2345678901234e+14,1e-05,0.33333333333333,0]"
        return cjson.encode({[1] = 1, [3] = 3})                     -> "[1,null,3]"
        cjson.encode({[20] = 1})                                    -> -ERR user_script:1: Cannot serialise table: excessively sparse array...
        cjson.encode(0/0)                                           -> -ERR user_script:1: Cannot serialise number: must not be NaN or Inf...
        cjson.encode(type)                                          -> -ERR user_script:1: Cannot serialise function: type not supported...
        local t = {} t.t = t cjson.encode(t)                        -> -ERR user_script:1: Cannot serialise, excessive nesting (1001)...
        cjson.encode_sparse_array(true) return cjson.encode({[20] = 1}) -> "{\"20\":1}"
        return cjson.decode(' {"a" : [1e2, "\\u00e9\\ud83d\\ude00\\t"]} ').a -> [100, "\xc3\xa9\xf0\x9f\x98\x80\t"]
        return cjson.decode('[null]')[1] == cjson.null              -> 1
        cjson.decode('[1,]')                                        -> -ERR user_script:1: Expected value but found T_ARR_END at character 4...
        cjson.decode('{"a" 1}')                                     -> -ERR user_script:1: Expected colon but found T_NUMBER at character 6...
        cjson.decode('"\\ud83d"')                                   -> -ERR user_script:1: Expected value but found invalid unicode escape code at character 2...
        cjson.decode_max_depth(1e6) cjson.decode(string.rep('[', 1e6)) -> -ERR user_script:1: Found too many nested data structures (1001) at character 1001...
        "#,
    );
}

#[test]
fn message_pack() {
    check_scripts(
        r#"
        return cmsgpack.pack(1, -1, 128, -129, 2^32, 0.5, nil, true) -> "\x01\xff\xcc\x80\xd1\xff\x7f\xcf\x00\x00\x00\x01\x00\x00\x00\x00\xca?\x00\x00\x00\xc0\xc3"
        return cmsgpack.pack({}, {'a'}, {a = 1})                     -> "\x90\x91\xa1a\x81\xa1a\x01"
        return {cmsgpack.unpack('\1\145\2')}                         -> [1, [2]]
        return {cmsgpack.unpack_one('\1\2\3', 1)}                    -> [2, 2]
        return {cmsgpack.unpack_limit('\1\2\3', 5, 1)}               -> [-1, 2, 3]
        local t = {} t[1] = t return #cmsgpack.pack(t)               -> 17
        cmsgpack.unpack('\221\255\255\255\255')                      -> -ERR user_script:1: Missing bytes in input...
        cmsgpack.unpack('\193')                                      -> -ERR user_script:1: Bad data format in input...
        cmsgpack.unpack('\129\192\1')                                -> -ERR user_script:1: table index is nil...
        cmsgpack.unpack(string.rep('\145', 1e6))                     -> -ERR user_script:1: Found too many nested data structures (1001)...
        "#,
    );
}

#[test]
fn seeded_values_survive_both_encodings_and_damage_is_only_an_error() {
    let code = "
        math.randomseed(7)
        local random = math.random
        local function text() local t = {} for i = 1, random(0, 1) * random(0, 300) do t[i] = random(0, 255) end return string.char(unpack(t)) end
        local function value(depth)
          local kind, t = random(depth > 3 and 3 or 5), {}
          if kind == 1 then return (2 ^ random(0, 40) + random(-1, 1)) * (random(0, 1) * 2 - 1) end
          if kind == 2 then return random(-999, 999) / 8 end
          if kind == 3 then return text() end
          for i = 1, random(0, 20 - 5 * depth) do t[kind == 4 and i or text()] = value(depth + 1) end
          return t
        end
        local function same(a, b)
          if type(a) ~= 'table' then return a == b end
          for k, v in pairs(a) do if not same(v, b[k]) then return false end end
          for k in pairs(b) do if a[k] == nil then return false end end
          return true
        end
        for round = 1, 100 do
          local v = {value(1)}
          for encode, decode in pairs({[cjson.encode] = cjson.decode, [cmsgpack.pack] = cmsgpack.unpack}) do
            local encoded = encode(v)
            assert(same(v, decode(encoded)), round)
            local cut = random(#encoded)
            assert(cut == 1 or not pcall(decode, encoded:sub(1, cut - 1)), round)
            pcall(decode, encoded:sub(1, cut - 1) .. string.char(random(0, 255)) .. encoded:sub(cut + 1))
          end
        end
        return 'same'";
    check_scripts(&format!("{} -> \"same\"", code.replace('\n', " ")));
}

#[test]
fn structs() {
    check_scripts(
        r#"
        return struct.pack('>hI3<Hxsc2', -2, 1, 1, 'ab', 'cde')  -> "\xff\xfe\x00\x00\x01\x01\x00\x00ab\x00cd"
        return {struct.unpack('>hBc0s', '\255\254\2abc\0')}      -> [-2, "ab", "c", 8]
        return 4 * struct.unpack('d', struct.pack('d', 0.25))    -> 1
        return {struct.size('bd'), struct.size('!bd'), struct.size('!4bd')} -> [9, 16, 12]
        struct.unpack('i', 'abc')                                -> -ERR user_script:1: bad argument #2 to 'unpack' (data string too short)...
        struct.unpack('bc0', '\255')                             -> -ERR user_script:1: bad argument #2 to 'unpack' (data string too short)...
        struct.pack('i33', 1)                                    -> -ERR user_script:1: integral size 33 is larger than limit of 32...
        struct.pack('c99999999999', '')                          -> -ERR user_script:1: integral size overflow...
        "#,
    );
}

#[test]
fn bits_hashes_and_random_numbers() {
    check_scripts(
        r#"
        return {bit.tobit(2^32 + 5), bit.bnot(0), bit.band(7, 14, 12), bit.bor(1), bit.bxor(5, '1')} -> [5, -1, 4, 1, 4]
        return {bit.lshift(1, 31), bit.rshift(-1, 28), bit.arshift(-16, 34), bit.ror(1, 1), bit.bswap(1)} -> [-2147483648, 15, -4, -2147483648, 16777216]
        return {bit.tohex(255), bit.tohex(255, -3), bit.tohex(1, -2^31)}  -> ["000000ff", "0FF", "00000001"]
        bit.band({})                                 -> -ERR user_script:1: bad argument #1 to 'band' (number expected, got table)...
        return redis.sha1hex('')                     -> "da39a3ee5e6b4b0d3255bfef95601890afd80709"
        math.randomseed(0) return math.random(1e6)   -> 170829
        "#,
    );
}

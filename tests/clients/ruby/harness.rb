# frozen_string_literal: true

require 'fileutils'
require 'socket'
require 'tmpdir'

# Starts processes that last until the tests end.
# The server is the program that KEELKV names, or else the release build.
module Harness
  PROGRAM = ENV.fetch('KEELKV') { File.expand_path('../../../target/release/keelkv', __dir__) }
  HOST = '127.0.0.1'
  PATIENCE_SECONDS = 60
  # Below those that the kernel gives to outgoing connections.
  PORTS = (11_000...21_000)

  module_function

  # Returns the server's URL.
  def serve
    port = PORTS.to_a.shuffle.find { |candidate| !listening?(candidate) }
    launch(PROGRAM, '--bind', HOST, '--port', port.to_s, '--save', '', ready: 'Ready to accept connections')
    "redis://#{HOST}:#{port}"
  end

  def listening?(port)
    TCPSocket.open(HOST, port) { true }
  rescue Errno::ECONNREFUSED
    false
  end

  # Returns the path of its log, once that says `ready`.
  def launch(program, *arguments, ready:)
    folder = Dir.mktmpdir('keelkv-ruby-')
    log = File.join(folder, 'output')
    program = File.expand_path(program) if program.include?('/')
    watcher = Process.detach(spawn(program, *arguments, chdir: folder, in: File::NULL, %i[out err] => log))
    at_exit { stop(watcher, folder) }
    wait_until { File.read(log).include?(ready) || !watcher.alive? }
    raise "#{program} exited:\n#{File.read(log)}" unless watcher.alive?

    log
  end

  def stop(watcher, folder)
    Process.kill('KILL', watcher.pid) if watcher.alive?
    watcher.join
    FileUtils.remove_entry(folder)
  end

  # Returns the block's first true value.
  def wait_until
    deadline = Process.clock_gettime(Process::CLOCK_MONOTONIC) + PATIENCE_SECONDS
    until (value = yield)
      raise "not true after #{PATIENCE_SECONDS} seconds" if Process.clock_gettime(Process::CLOCK_MONOTONIC) > deadline

      sleep 0.005
    end
    value
  end
end

# frozen_string_literal: true

require_relative 'harness'
require_relative 'jobs'
require 'sidekiq/api'

ENV['REDIS_URL'] = Harness.serve
SIDEKIQ_LOG = Harness.launch('sidekiq', '--require', File.join(__dir__, 'jobs.rb'), '--concurrency', '4', '--verbose',
                             ready: 'Server Middleware')

# Last, so that the tests run before the hooks that stop those processes.
require 'minitest/autorun'

# Sidekiq, with a worker process.
class SidekiqTest < Minitest::Test
  include Harness

  # Sidekiq carries on after a failed command, which would hide it.
  def teardown
    refute_match(/Redis::\w+Error/, File.read(SIDEKIQ_LOG))
  end

  def test_each_job_runs_once
    values = Array.new(200) { |number| "job #{number}" }
    AppendJob.perform_async(name, values.first)
    AppendJob.perform_bulk(values.drop(1).map { |value| [name, value] })
    assert_equal values.sort, await_entries(200).sort
  end

  def test_a_scheduled_job_waits_until_it_is_due
    due = Time.now.to_f + 1
    ClockJob.perform_at(due, name, 0)
    assert_operator await_entries(1).first.to_f, :>=, due
  end

  def test_a_scheduled_job_can_be_brought_forward
    id = AppendJob.perform_in(3600, name, 'early')
    Sidekiq::ScheduledSet.new.find_job(id).add_to_queue
    assert_equal ['early'], await_entries(1)
  end

  def test_a_failed_job_is_retried_later
    ClockJob.perform_async(name, 1)
    first, second = await_entries(2).map(&:to_f)
    assert_operator second - first, :>=, 1
  end

  def test_a_job_with_no_retries_left_is_kept_as_dead
    id = ClockJob.perform_async(name, 2)
    dead = wait_until { Sidekiq::DeadSet.new.find_job(id) }
    assert_equal 'attempt 2', dead['error_message']
  end

  def test_the_dashboard_finds_the_worker_and_its_figures
    assert_equal 4, wait_until { Sidekiq::ProcessSet.new.first }['concurrency']
    assert_equal 1, Sidekiq::Stats.new.processes_size
    assert_equal 'noeviction', Sidekiq.redis_info['maxmemory_policy']
  end

  private

  # Each test's jobs append to a list that has its name.
  def await_entries(count)
    wait_until { Sidekiq.redis { |redis| redis.llen(name) } >= count }
    Sidekiq.redis { |redis| redis.lrange(name, 0, -1) }
  end
end

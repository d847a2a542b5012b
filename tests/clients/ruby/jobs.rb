# frozen_string_literal: true

require 'sidekiq'

# Debian's redis gem warns at each use of calls that its Sidekiq makes.
Redis.silence_deprecations = true
Redis.sadd_returns_boolean = false

Sidekiq.options[:poll_interval_average] = 0.1

# Appends its value to a list.
class AppendJob
  include Sidekiq::Job

  def perform(list, value)
    Sidekiq.redis { |redis| redis.rpush(list, value) }
  end
end

# Appends the time to a list, and fails until it has done so more than `failures` times.
class ClockJob
  include Sidekiq::Job

  sidekiq_options retry: 1
  # Sidekiq adds up to ten seconds to this.
  sidekiq_retry_in { 1 }

  def perform(list, failures)
    attempt = Sidekiq.redis { |redis| redis.rpush(list, Time.now.to_f) }
    raise "attempt #{attempt}" if attempt <= failures
  end
end

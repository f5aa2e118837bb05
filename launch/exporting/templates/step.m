@if told
function [input, agent] = @name@_step(agent, observation, route)
@end
@if untold
function [input, agent] = @name@_step(agent, observation)
@end
% One step of one agent. Start with agent = load('@name@.mat'), and hand each step the agent that the
% last one returned. The input is a column, and is empty once the plan's steps are over.
@if told
% `route` is the target, or with waypoints a row for each leg. It stays until another is given.
@end
@if fixed
% The plan is not for a target that moves, so it cannot change after the first step.
@end
if numel(observation) ~= agent.readings || ~all(isfinite(observation(:)))
    error('the observation is not %d finite numbers', agent.readings);
end
@if told
if nargin > 2
    if isvector(route), route = reshape(route, 1, []); end
    if ~isequal(size(route), [agent.legs, numel(agent.target_mean)])
        error('the target is not %d by %d numbers', agent.legs, numel(agent.target_mean));
    end
    white = agent.target_whitener * (route.' - agent.target_mean);
    missed = abs(agent.target_mean + agent.target_root * white - route.');
    allowed = @tolerance@ * abs(agent.target_root) * abs(white) + @rounding@ * (abs(route.') + abs(agent.target_mean));
    if ~all(missed(:) <= allowed(:)), error('the target is not finite, or the prior rules it out'); end
@end
@if fixed
    if agent.step > 0 && ~isequal(white(:), agent.white)
        error('the plan is not for a target that moves; design with target_hold to steer live');
    end
@end
@if told
    agent.white = white(:);
elseif isempty(agent.white)
    error('there is no target yet; give it as the third argument');
end
@end
if agent.horizon > 0 && agent.step >= agent.horizon
    input = zeros(0, 1);
    return
end
table = agent.table(:, :, mod(agent.step, size(agent.table, 3)) + 1);
made = table * [observation(:); agent.memory;@white_part@ 1];
if ~all(isfinite(made)), error('the agent''s numbers overflow; check the plant against the plan'); end
inputs = numel(agent.least);
input = min(max(made(1:inputs), agent.least), agent.most);
agent.memory = made(inputs + 1:end, 1);
agent.step = agent.step + 1;
end

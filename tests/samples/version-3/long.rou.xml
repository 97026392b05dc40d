<routes><route id="long" edges="in down down2 out"/><flow id="f" route="long" begin="0" end="200" number="40"/></routes>

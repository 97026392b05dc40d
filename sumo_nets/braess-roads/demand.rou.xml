<routes>
    <flow id="commuter" from="in" to="out" begin="0" end="1800" number="820" departLane="best" departSpeed="max"/>
</routes>
